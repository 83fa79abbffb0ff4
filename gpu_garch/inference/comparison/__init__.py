"""The figures by which `compare` ranks models, for a batch of series that share their launches."""
