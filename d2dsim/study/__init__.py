"""Many runs at once: sweeps, and audits of incentives."""
