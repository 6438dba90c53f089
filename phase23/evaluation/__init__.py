"""Judging one design: its verdicts, its regions and its claims about the type I error."""
