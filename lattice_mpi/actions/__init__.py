"""The terms of the action. Each has refresh, value and force."""
