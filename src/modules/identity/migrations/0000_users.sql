CREATE TABLE "identity"."users" (
	"id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"email" text NOT NULL,
	"name" text NOT NULL,
	"password_hash" text NOT NULL,
	"roles" text[] NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "users_tenant_email_unique" UNIQUE("tenant","email")
);
