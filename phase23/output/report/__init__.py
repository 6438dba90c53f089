"""The simulation report: one HTML file that needs no network and prints well."""
