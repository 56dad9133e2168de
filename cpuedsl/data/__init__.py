"""Tables: reading files and evaluating expressions on their rows."""
