"""Pictures, reports and exports of a certificate."""
