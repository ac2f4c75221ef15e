"""The terms of the action. Each has refresh, value and force."""

__all__: list[str] = []
