CREATE TABLE "catalog"."product_images" (
	"product_id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"type" text NOT NULL,
	"etag" text NOT NULL,
	"size" integer NOT NULL,
	"bytes" "bytea" NOT NULL
);
