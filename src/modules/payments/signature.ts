// Signatures as https://www.standardwebhooks.com specifies them.
import { fail, ok, type Result } from "@tenon/core";
import { Webhook, WebhookVerificationError } from "standardwebhooks";
import * as v from "valibot";

const SECRET_FORMAT = "must be whsec_ and then at least 24 bytes in base64, as the provider shows it";

export const WebhookSecret = v.pipe(
  v.string(),
  v.transform((secret) => secret.replace(/^whsec_/, "")),
  v.base64(SECRET_FORMAT),
  v.check((base64) => base64.replaceAll("=", "").length >= 32, SECRET_FORMAT),
  v.transform((base64) => new Webhook(Uint8Array.fromBase64(base64), { format: "raw" })),
);

/** Well under what an index holds. */
const MAX_ID_LENGTH = 1000;
const ID_TOO_LONG = fail(
  "INVALID_ARGUMENT",
  "WEBHOOK_ID_TOO_LONG",
  `The webhook-id must have at most ${MAX_ID_LENGTH} characters`,
);

/** The id and the body of a request that was signed with `secret` within five minutes of now. */
export async function verifyWebhook(request: Request, secret: Webhook): Promise<Result<{ id: string; text: string }>> {
  const bytes = await request.bytes();
  try {
    secret.verify(bytes, Object.fromEntries(request.headers), { jsonParse: false });
  } catch (error) {
    if (!(error instanceof WebhookVerificationError)) throw error;
    const fix = "Send webhook-id, a current webhook-timestamp, and the webhook-signature of both and the exact body.";
    return fail("UNAUTHENTICATED", "WEBHOOK_NOT_VERIFIED", `${error.message}. ${fix}`);
  }
  const id = request.headers.get("webhook-id")!;
  return id.length > MAX_ID_LENGTH ? ID_TOO_LONG : ok({ id, text: new TextDecoder().decode(bytes) });
}
