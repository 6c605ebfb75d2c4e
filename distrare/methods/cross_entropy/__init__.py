"""The methods `ce-state` and `ce-static`."""
