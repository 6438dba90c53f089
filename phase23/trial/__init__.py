"""The one model of patients and of running a trial, on which the designs stand."""
