"""Result folders, figures, the report and exports."""
