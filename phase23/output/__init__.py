"""Tables, files, figures and the report. They are made from results, never from a design."""
