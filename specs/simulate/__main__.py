"""Write the simulated data of the example specs: `python -m specs.simulate [FOLDER]`, from the top of the checkout."""

import gzip
import sys
from pathlib import Path

import numpy as np

from . import mako_delta, mako_imputed, mako_screened, mako_seasonal, quickstart

SEEDS = {quickstart: 1, mako_imputed: 1, mako_screened: 1, mako_seasonal: 1, mako_delta: 1}


def main(folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for fishery, seed in SEEDS.items():
        for name, table in fishery.simulate(np.random.default_rng(seed)).items():
            text = table.to_csv(index=False, lineterminator="\n").encode()
            with (folder / name).open("wb") as file:
                if name.endswith(".gz"):
                    with gzip.GzipFile("", "wb", fileobj=file, mtime=0) as packed:
                        packed.write(text)
                else:
                    file.write(text)
            print(f"{name}: {len(table):,} rows")


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).parent.parent / "data")
