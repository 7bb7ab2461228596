"""Self-contained HTML pages, made from the derivatives alone and drawn by the browser."""
