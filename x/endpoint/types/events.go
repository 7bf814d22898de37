package types

// The module's events. Those about a packet carry AttributeGUID and AttributeNonce.
const (
	EventSent             = "endpoint_sent"
	EventAttested         = "endpoint_attested"
	EventVerified         = "endpoint_verified"
	EventDelivered        = "endpoint_delivered"
	EventCleared          = "endpoint_cleared"
	EventSkipped          = "endpoint_skipped"
	EventNilified         = "endpoint_nilified"
	EventBurnt            = "endpoint_burnt"
	EventComposeSent      = "endpoint_compose_sent"
	EventComposeDelivered = "endpoint_compose_delivered"
	EventPaidAgain        = "endpoint_paid_again"
	EventPaidLate         = "endpoint_paid_late"
	EventAlert            = "endpoint_alert"
	EventConfigured       = "endpoint_configured"
	EventWithdrawn        = "endpoint_withdrawn"
)

// The attributes of the module's events.
const (
	AttributeGUID        = "guid"
	AttributeNonce       = "nonce"
	AttributeEID         = "eid"
	AttributeApp         = "app"
	AttributeLibrary     = "library"
	AttributePayloadHash = "payload_hash"
	AttributeWorker      = "worker"
	AttributeAmount      = "amount"
	AttributeIndex       = "index"
	AttributeSetting     = "setting"
	AttributeReason      = "reason"
)
