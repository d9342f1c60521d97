CREATE TABLE "catalog"."search_suffixes" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"suffix" text COLLATE "C" NOT NULL,
	"term" text COLLATE "C" NOT NULL
);
--> statement-breakpoint
CREATE TABLE "catalog"."search_terms" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"term" text COLLATE "C" NOT NULL,
	"product_id" text NOT NULL,
	CONSTRAINT "search_terms_tenant_term_product_id_pk" PRIMARY KEY("tenant","term","product_id")
);
--> statement-breakpoint
CREATE INDEX "search_suffixes_by_suffix" ON "catalog"."search_suffixes" USING btree ("tenant","suffix","term");
