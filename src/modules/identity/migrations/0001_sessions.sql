CREATE TABLE "identity"."api_keys" (
	"id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"user_id" text NOT NULL,
	"name" text NOT NULL,
	"hash" text NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	"revoked_at" timestamp with time zone,
	CONSTRAINT "api_keys_hash_unique" UNIQUE("hash")
);
--> statement-breakpoint
CREATE TABLE "identity"."sessions" (
	"id" text PRIMARY KEY NOT NULL,
	"generation" integer DEFAULT 0 NOT NULL,
	"changed_at" timestamp with time zone DEFAULT now() NOT NULL,
	"ended_at" timestamp with time zone
);
--> statement-breakpoint
ALTER TABLE "identity"."api_keys" ADD CONSTRAINT "api_keys_user_id_users_id_fk" FOREIGN KEY ("user_id") REFERENCES "identity"."users"("id") ON DELETE cascade ON UPDATE no action;
--> statement-breakpoint
CREATE INDEX "api_keys_of_user" ON "identity"."api_keys" USING btree ("user_id","id");
--> statement-breakpoint
CREATE INDEX "sessions_by_change" ON "identity"."sessions" USING btree ("changed_at");
--> statement-breakpoint
CREATE INDEX "sessions_by_end" ON "identity"."sessions" USING btree ("ended_at") WHERE "identity"."sessions"."ended_at" is not null;
