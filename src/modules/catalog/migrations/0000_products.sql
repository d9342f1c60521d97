CREATE TABLE "catalog"."products" (
	"id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"name" text NOT NULL,
	"description" text,
	"price_cents" bigint NOT NULL,
	"stock" integer NOT NULL,
	"search_text" text NOT NULL,
	"created_at" timestamp with time zone DEFAULT now() NOT NULL,
	"deleted_at" timestamp with time zone,
	CONSTRAINT "stock_not_negative" CHECK (stock >= 0)
);
--> statement-breakpoint
CREATE INDEX "products_on_sale" ON "catalog"."products" USING btree ("tenant","id") WHERE deleted_at is null;