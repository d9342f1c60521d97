CREATE TABLE "orders"."orders" (
	"id" text PRIMARY KEY,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"customer_id" text NOT NULL,
	"status" text NOT NULL,
	"lines" jsonb NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL
);
--> statement-breakpoint
CREATE INDEX "orders_of_customer" ON "orders"."orders" USING btree ("tenant","customer_id","id");
