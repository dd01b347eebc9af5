"""Certificates, users and logins, for every server and client."""
