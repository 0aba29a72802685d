"""Which parameters matter: at one point (`local`), or over their ranges (`sampled`)."""
