"""What release ca39fc9 offered and stored. Every wearer is synthetic. Never rewrite these files."""

from pathlib import Path

FOLDER = Path(__file__).parent
