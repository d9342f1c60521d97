// An application with no database, which starts quickly.
import { serve } from "@tenon/core";
import { alpha } from "../support/probe.ts";

await serve({ modules: [alpha()] });
