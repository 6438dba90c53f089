"""The rules that a look can hold, a file each."""
