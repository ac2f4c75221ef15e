"""The solvers' linear algebra."""
