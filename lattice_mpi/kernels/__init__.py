"""The formulae of the compiled loops. They know no machine: see `backends.emitter`."""
