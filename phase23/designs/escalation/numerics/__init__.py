"""The CRM's posterior, and the arithmetic of dose counts."""
