"""From output folders or other tools' tables to the scans that count."""
