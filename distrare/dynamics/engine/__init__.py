"""The engine of requests, which simulates any network one event at a time."""
