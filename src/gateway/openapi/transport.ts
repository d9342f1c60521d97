import { digest } from "../../mediator/values/digest.ts";
import { fail } from "../../mediator/values/result.ts";
import { chooseVersion, versionsOf } from "../contracts/api-versions.ts";
import type { Intake } from "../intake/intake.ts";
import { problemResponse } from "../intake/problem.ts";
import type { HttpTransport } from "../intake/router.ts";
import { OPENAPI_PATH } from "./options.ts";
import type { OpenApiDocument } from "./types.ts";

const METHODS = ["GET", "HEAD"];
const WRONG_METHOD = fail("UNIMPLEMENTED", "METHOD_NOT_ALLOWED", `This path allows only: ${METHODS.join(", ")}`);

/** Serves the document, and that of each API version. Each is built when it is first asked for. */
export function openApiTransport(intake: Intake, build: (version?: number) => Promise<OpenApiDocument>): HttpTransport {
  const built = new Map<number | undefined, { body: Uint8Array<ArrayBuffer>; etag: string }>();
  const versions = versionsOf(intake.routes);
  return {
    serves: (path) => path === OPENAPI_PATH,
    originRules: () => ({ methods: METHODS, anySite: false }),
    async serve({ method, url, headers }, { requestId }) {
      if (!METHODS.includes(method)) {
        const response = problemResponse(WRONG_METHOD, { requestId, intake });
        response.headers.set("allow", METHODS.join(", "));
        return response;
      }
      const asked = new URL(url).searchParams.getAll("api-version");
      const chosen = asked.length > 0 ? chooseVersion(asked, versions, versions[0]) : undefined;
      if (chosen?.ok === false) return chosen;
      let found = built.get(chosen?.value);
      if (!found) {
        const text = JSON.stringify(await build(chosen?.value));
        found = { body: new TextEncoder().encode(text), etag: `"${await digest(text)}"` };
        built.set(chosen?.value, found);
      }
      const { body, etag } = found;
      const validators = { etag, "cache-control": "no-cache" };
      // A proxy that compresses makes the tag a weak one.
      const isKnown = headers.get("if-none-match")?.split(",").some((tag) =>
        ["*", etag, `W/${etag}`].includes(tag.trim())
      );
      if (isKnown) return new Response(null, { status: 304, headers: validators });
      return new Response(method === "HEAD" ? null : body, {
        headers: { ...validators, "content-type": "application/json", "x-content-type-options": "nosniff" },
      });
    },
    refuse: (failed, { requestId }, status) => problemResponse(failed, { requestId, intake, status }),
  };
}
