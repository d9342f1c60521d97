CREATE SCHEMA "beta";
--> statement-breakpoint
CREATE TABLE "beta"."rows" ("text" text PRIMARY KEY, "number" integer DEFAULT 0 NOT NULL);
