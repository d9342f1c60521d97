CREATE TABLE "reporting"."sales" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"day" text NOT NULL,
	"product_id" text NOT NULL,
	"quantity" bigint NOT NULL,
	"revenue_cents" numeric NOT NULL,
	CONSTRAINT "sales_tenant_day_product_id_pk" PRIMARY KEY("tenant","day","product_id")
);
