"""What a process declares, and the library's checked view of it."""
