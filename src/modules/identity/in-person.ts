import { fail, policy } from "@tenon/core";

const NOT_WITH_A_KEY = fail("PERMISSION_DENIED", "API_KEY_NOT_ALLOWED", "An API key cannot do this. Sign in.");

/** Keeps API keys out, so that one that leaks cannot make others or revoke its owner's. */
export const inPerson = policy("in person", ({ caller }) => caller.claims?.apiKey ? NOT_WITH_A_KEY : true);
