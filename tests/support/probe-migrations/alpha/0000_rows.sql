CREATE TABLE "alpha"."rows" (
  "tenant" text DEFAULT tenon.current_tenant() NOT NULL,
  "text" text NOT NULL,
  "number" integer DEFAULT 0 NOT NULL,
  PRIMARY KEY ("tenant", "text")
);
