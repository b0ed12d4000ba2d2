"""The method itself: kernels, the joint square-root Gaussian, inducing points, hyperparameters."""
