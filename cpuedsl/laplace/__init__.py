"""The Laplace approximation for latent Gaussian models. It knows nothing of fish or specs."""
