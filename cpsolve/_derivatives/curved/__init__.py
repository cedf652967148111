"""Vector functions with a Jacobian and a weighted Hessian, from each source of derivatives."""
