"""Tables and pages. Knows nothing of how anything is computed."""
