"""The paragraphs and equations that describe each model."""

from cpuedsl.language.formulas import ordered
from cpuedsl.language.prose import bullets, code, codes, equations, sentences
from cpuedsl.language.show import show_line, show_number
from cpuedsl.language.spec import Component, Effects, FamilyChoice, Model, Random, Space, Spec
from cpuedsl.problems import listing

# Each family in words, its law, and the dispersions that `dispersion by` splits.
_FAMILIES = {
    "lognormal": ("lognormal with mean μ", "log y ~ Normal(log μ − σ²/2, σ²)", "σ"),
    "lognormal(median)": ("lognormal with median μ", "log y ~ Normal(log μ, σ²)", "σ"),
    "gamma": ("gamma with mean μ and shape φ", "y ~ Gamma, with variance μ²/φ", "φ"),
    "poisson": ("Poisson with mean μ", "y ~ Poisson(μ)", ""),
    "nb1": ("negative binomial with mean μ", "y ~ Negative binomial, with variance μ (1 + φ)", "φ"),
    "nb2": ("negative binomial with mean μ", "y ~ Negative binomial, with variance μ + μ²/φ", "φ"),
    "nb12": ("negative binomial with mean μ", "y ~ Negative binomial, with variance μ (1 + σ₁) + σ₂ μ²", "σ₁ and σ₂"),
    "tweedie": ("Tweedie with mean μ", "y ~ Tweedie, with variance φ μ^power and 1 < power < 2", "φ"),
}
_DEFAULT_BASIS = 10


def blocks(model: Model) -> list[Effects]:
    return [effects for effects in (model.shared, model.presence, model.positive) if effects]


def random_terms(*models: Model) -> list[Random]:
    return [term for model in models for effects in blocks(model) for term in effects.random]


def has_latent_values(*models: Model) -> bool:
    terms = [term for model in models for effects in blocks(model) for term in effects.fixed]
    return bool(random_terms(*models)) or any(term.components[0].kind == "smooth" for term in terms)


def describe_model(model: Model, spec: Spec) -> list[str]:
    family = model.family
    space = spec.space.name.name if spec.space else "s"
    offsets = any(effects.offset for effects in blocks(model))
    opening = sentences(
        model.extends and f"This model extends {code(model.extends)}; it is given here in full.", _response(family)
    )
    components = dict.fromkeys(part for block in blocks(model) for term in block.fixed for part in term.components)
    notes = [_component(component) for component in components]
    notes += [_random(term, space) for term in dict.fromkeys(random_terms(model))]
    closing = sentences(
        model.dispersion_by
        and f"Each level of {code(':'.join(name.name for name in model.dispersion_by))} had its own "
        f"{_FAMILIES[family.base][2]}.",
        family.zeros and random_terms(model) and "No random term or its parameters were shared between the parts.",
        offsets and "Offsets other than effort were set to zero in the index.",
        model.weights and f"Each record's log-likelihood was multiplied by {code(model.weights)}.",
        model.stepwise
        and f"Starting from these terms, fixed effects were dropped and added back one at a time by {model.stepwise}"
        f"{', in each part separately' if family.zeros else ''}. Terms in time were always kept, and so was any main "
        "effect under a kept interaction.",
    )
    return [opening, equations(*_equations(model, spec, space)), bullets(filter(None, notes)), closing]


def _response(family: FamilyChoice) -> str:
    if family.base == "binomial":
        return "Whether a record had any catch was modelled as binomial with probability p. Effort did not enter."
    law = _FAMILIES[family.base][0] + " before truncation at zero" * family.truncated
    match family.zeros:
        case "delta":
            return (
                "This was a delta model, with two parts fitted independently: a record had a catch with probability "
                f"p, and a positive catch was {law}."
            )
        case "poisson_link":
            return (
                "This was a Poisson-link delta model (Thorson, 2018), in which n is the density of groups and w the "
                f"catch from each: a record had a catch with probability p, and a positive catch was {law}."
            )
        case "zero_inflated":
            return f"This was a zero-inflated model: with probability p the catch was {law}, and otherwise it was 0."
    return f"The catch was {law}."


def _predictor(space: str, *parts: Effects | None) -> tuple[str, list[str]]:
    """The terms of a linear predictor, and its offsets apart."""
    present = [part for part in parts if part]
    terms = [show_line(term) for term in ordered(term for part in present for term in part.fixed)]
    terms += [show_line(term.model_copy(update={"process": "IID"}), space) for part in present for term in part.random]
    return " + ".join(["β₀", *terms]), [f"offset({show_line(part.offset)})" for part in present if part.offset]


def _equations(model: Model, spec: Spec, space: str) -> list[str]:
    family = model.family
    main, offsets = _predictor(space, model.shared, model.positive)
    if family.base == "binomial":
        return ["P(y > 0) = p", "logit p = " + " + ".join([main, *offsets])]
    offsets = ["log E"] * bool(spec.effort) + offsets
    law = _FAMILIES[family.base][1] + ", truncated at zero" * family.truncated
    if family.zeros:
        law = f"{'with probability p' if family.zeros == 'zero_inflated' else 'given y > 0'}: {law}"
    mean = "μ / (1 − P₀), where P₀ is the chance of 0 before truncation" if family.truncated else "μ"
    expected = "catch rate for the index ∝" if family.base == "lognormal(median)" else "expected catch ="
    count = "log μ = " + " + ".join([main, *offsets])
    if not family.zeros:
        return [law, count, *[f"{expected} {mean}"] * family.truncated]
    presence, _ = _predictor(space, None if family.zeros == "zero_inflated" else model.shared, model.presence)
    presence = " + ".join([presence, *_predictor(space, model.presence)[1]])
    if family.zeros == "poisson_link":
        exposure = " ".join(["E"] * bool(spec.effort) + [f"exp({o})" for o in offsets if o != "log E"] + ["n"])
        links = [f"p = 1 − exp(−{exposure})", f"μ = {exposure} w / p"]
        return [f"log n = {presence}", f"log w = {main}", *links, law, "catch rate for the index = n w"]
    return [f"logit p = {presence}", law, count, f"{expected} p {mean}"]


def _component(component: Component) -> str | None:
    variable = code(component.argument)
    meanings = {
        "poly": f"an orthogonal polynomial of degree {component.size} in {variable}",
        "spline": f"a natural cubic spline in {variable} with {component.size} degrees of freedom",
        "smooth": f"a penalised spline in {variable}, with a basis of size {component.size or _DEFAULT_BASIS} and its "
        "smoothness estimated",
    }
    return f"{code(component)} was {meanings[component.kind]}." if component.kind in meanings else None


def _random(term: Random, space: str) -> str:
    levels = f"each {'level' if len(term.group) == 1 else 'combination'} of {codes(term.group)}"
    if not term.group:
        what = "a spatial random field"
    else:
        what = f"a spatial random field for {levels}" if term.spatial else f"a normal random effect for {levels}"
        what += {
            "IID": ", independent between them, with one standard deviation",
            "AR1": ", linked by a stationary first-order autoregression with correlation ρ and a marginal standard "
            "deviation",
            "RW": ", linked by a random walk that starts one step from zero, with one standard deviation for its steps",
        }[term.process]
    slope = f"; it was a varying coefficient of {code(term.slope)}" if term.slope else ""
    return f"{code(show_line(term.model_copy(update={'process': 'IID'}), space))} was {what}{slope}."


def describe_space(space: Space) -> list[str]:
    if space.mesh:
        mesh = f"the triangular mesh in {codes(space.mesh)}"
    elif space.cutoff:
        mesh = f"a triangular mesh whose knots were at least {show_number(space.cutoff)} km apart"
    else:
        mesh = f"a triangular mesh built on {space.knots or 100} knots, or fewer if there were few distinct positions"
    text = sentences(
        f"Positions ({code(space.x)}, {code(space.y)}) were",
        "in degrees, projected to km around the centre of the data." if space.kind == "lonlat" else "in km.",
        "Each spatial field was Gaussian, with mean zero and Matérn correlation of smoothness 1. It was approximated",
        f"by the SPDE method (Lindgren et al., 2011) on {mesh}, and interpolated linearly within each triangle.",
        "The fields of one linear predictor shared",
        listing(["one range", *["one geometric anisotropy"] * space.anisotropic]) + ",",
        "and each had its own standard deviation." if space.anisotropic else "the same in every direction.",
        "At distance r, with K₁ the modified Bessel function of the second kind:",
    )
    lines = ["correlation = κr K₁(κr),   range = √8 / κ"]
    if space.anisotropic:
        lines += ["r² = Δ′ M⁻¹ Δ for a displacement Δ,   M = [[exp(h₁), h₂], [h₂, (1 + h₂²) exp(−h₁)]]"]
    return [text, equations(*lines)]
