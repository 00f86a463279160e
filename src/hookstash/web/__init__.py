"""What the API and the console share: routing, sign-in, bodies and errors."""
