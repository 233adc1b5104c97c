"""The ways of sampling, each beside its kernels."""
