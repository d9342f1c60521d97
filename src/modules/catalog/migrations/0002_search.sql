CREATE TABLE "catalog"."search_suffixes" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"suffix" text COLLATE "C" NOT NULL,
	"term" text COLLATE "C" NOT NULL,
	CONSTRAINT "search_suffixes_tenant_suffix_term_pk" PRIMARY KEY("tenant","suffix","term")
);
--> statement-breakpoint
CREATE TABLE "catalog"."search_terms" (
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"term" text COLLATE "C" NOT NULL,
	"product_id" text NOT NULL,
	CONSTRAINT "search_terms_tenant_term_product_id_pk" PRIMARY KEY("tenant","term","product_id")
);
