"""From traces to a job: reading the spans, finding the visits in them, and the calls of each service."""
