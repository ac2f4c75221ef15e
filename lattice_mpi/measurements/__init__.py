"""What is measured on one gauge field: loops, the gradient flow, mesons and eigenvalues."""
