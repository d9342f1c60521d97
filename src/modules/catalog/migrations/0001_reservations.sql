CREATE TABLE "catalog"."reservations" (
	"order_id" text PRIMARY KEY NOT NULL,
	"tenant" text DEFAULT tenon.current_tenant() NOT NULL,
	"quantities" jsonb NOT NULL,
	"released" boolean DEFAULT false NOT NULL
);
