CREATE TABLE "payments"."ledger" (
	"id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"user_id" text NOT NULL,
	"kind" text NOT NULL,
	"amount_cents" bigint NOT NULL,
	"order_id" text,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	CONSTRAINT "ledger_order_id_kind_unique" UNIQUE("order_id","kind")
);
--> statement-breakpoint
CREATE TABLE "payments"."wallets" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"user_id" text NOT NULL,
	"balance_cents" bigint NOT NULL,
	"credited_cents" bigint NOT NULL,
	CONSTRAINT "wallets_tenant_user_id_pk" PRIMARY KEY("tenant","user_id"),
	CONSTRAINT "not_overdrawn" CHECK (balance_cents >= 0)
);
