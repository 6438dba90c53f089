"""Where a trial's data come from, a file each: drawn patients, or a real trial's file."""
