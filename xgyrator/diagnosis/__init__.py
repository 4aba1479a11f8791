"""How wrong a result is: findings, the estimates that make them, their remedies and their wording."""
