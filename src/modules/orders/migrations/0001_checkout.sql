CREATE TABLE "orders"."checkouts" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"id" text NOT NULL,
	"status" text NOT NULL,
	"state" jsonb NOT NULL,
	"compensations" jsonb NOT NULL,
	"timeout_id" text,
	"started_at" timestamp with time zone NOT NULL,
	"finished_at" timestamp with time zone,
	CONSTRAINT "checkouts_tenant_id_pk" PRIMARY KEY("tenant","id")
);
--> statement-breakpoint
ALTER TABLE "orders"."orders" ADD COLUMN "rejection_reason" text;--> statement-breakpoint
CREATE INDEX "checkouts_finished" ON "orders"."checkouts" USING btree ("tenant","finished_at") WHERE finished_at is not null;