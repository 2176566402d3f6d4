"""The test problems, each with its truth, and the judge that checks a result against it."""
