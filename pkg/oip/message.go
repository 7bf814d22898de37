package oip

import (
	"encoding/json"
	"slices"
	"time"
)

// Object is JSON whose content the protocol leaves open. Its numbers are [json.Number].
type Object = map[string]any

// Timestamp is an ISO 8601 time with an explicit zone. It stays text, because
// the text is what is signed.
type Timestamp string

// NewTimestamp formats t in UTC, to the millisecond.
func NewTimestamp(t time.Time) Timestamp {
	return Timestamp(t.UTC().Format("2006-01-02T15:04:05.999Z07:00"))
}

// Time returns the time in UTC, or the zero time if t is empty or malformed.
func (t Timestamp) Time() time.Time {
	for _, layout := range []string{"2006-01-02T15:04:05", "2006-01-02T15:04", "20060102T150405", "20060102T1504"} {
		for _, zone := range []string{"Z07:00", "Z0700", "Z07"} {
			if parsed, err := time.Parse(layout+zone, string(t)); err == nil {
				return parsed.UTC()
			}
		}
	}
	return time.Time{}
}

// Message is the specification's OIPMessage.
//
// In this package's types, a field tagged omitzero is optional, and the oip tag
// names the format of a string or of the strings in a list.
type Message struct {
	Header          Header           `json:"header"`
	Payload         Payload          `json:"payload"`
	CrossChainScope *CrossChainScope `json:"crossChainScope,omitzero"`
	Proof           *Proof           `json:"proof,omitzero"`
}

// Header is the specification's OIPMessageHeader.
type Header struct {
	Version       string        `json:"version"`
	MessageID     string        `json:"messageId" oip:"uuid"`
	MessageType   MessageType   `json:"messageType"`
	Timestamp     Timestamp     `json:"timestamp" oip:"time"`
	SourceChainID string        `json:"sourceChainId" oip:"caip2"`
	SourceNodeID  string        `json:"sourceNodeId" oip:"id"`
	SignatureType SignatureType `json:"signatureType"`
	Signature     string        `json:"signature" oip:"hex"`
	SignerSet     []string      `json:"signerSet,omitzero" oip:"any"`
	Threshold     *int64        `json:"threshold,omitzero" oip:"any"`
	Routing       Routing       `json:"routing"`
}

// Routing is the specification's RoutingMetadata.
type Routing struct {
	Priority      Priority    `json:"priority"`
	TargetScope   TargetScope `json:"targetScope"`
	Atomicity     Atomicity   `json:"atomicity"`
	TTLSeconds    int64       `json:"ttlSeconds"`
	CorrelationID string      `json:"correlationId,omitzero" oip:"uuid"`
	RoutingSlip   []SlipEntry `json:"routingSlip,omitzero"`
}

// TargetScope lists what a message applies to.
type TargetScope struct {
	TargetChains    []string `json:"targetChains,omitzero" oip:"chain"`
	TargetAssets    []string `json:"targetAssets,omitzero" oip:"id"`
	TargetAddresses []string `json:"targetAddresses,omitzero" oip:"address"`
}

// SlipEntry is one routing decision. The slip is not signed, so entries are a
// record and never an instruction.
type SlipEntry struct {
	Stage     string     `json:"stage" oip:"id"`
	NodeID    string     `json:"nodeId" oip:"id"`
	Timestamp Timestamp  `json:"timestamp" oip:"time"`
	Decision  Object     `json:"decision"`
	Mutations *Mutations `json:"mutations,omitzero"`
}

// Mutations is what a routing decision changed.
type Mutations struct {
	TypeChanged      MessageType `json:"typeChanged,omitzero"`
	PriorityChanged  Priority    `json:"priorityChanged,omitzero"`
	AtomicityChanged Atomicity   `json:"atomicityChanged,omitzero"`
	ScopeExpanded    []string    `json:"scopeExpanded,omitzero" oip:"id"`
	ScopeNarrowed    []string    `json:"scopeNarrowed,omitzero" oip:"id"`
}

// CrossChainScope says how a message reaches several chains.
type CrossChainScope struct {
	TargetChains   []string       `json:"targetChains" oip:"chain"`
	Atomicity      Atomicity      `json:"atomicity"`
	TimeoutSeconds int64          `json:"timeoutSeconds" oip:"positive"`
	FallbackPolicy FallbackPolicy `json:"fallbackPolicy"`
}

// Parse reads one message from UTF-8 JSON and checks its version and form. It
// does not check the signature's value. The error is an [*Error].
func Parse(data []byte) (*Message, error) {
	tree, err := readTree(data)
	if err != nil {
		return nil, err
	}
	root, _ := tree.(Object)
	header, _ := root["header"].(Object)
	// The version comes first: another version may have another form.
	if version, ok := header["version"].(string); ok && version != Version {
		return nil, ErrUnsupportedVersion.Errorf("header.version", "got %s, want %q", quote(version), Version)
	}
	// An unknown type leaves no payload, and fails as the header is decoded.
	messageType, _ := header["messageType"].(string)
	m := &Message{Payload: newPayload(MessageType(messageType))}
	if err := decodeTree(tree, m, ""); err != nil {
		return nil, err
	}
	return m, nil
}

// UnmarshalJSON is [Parse].
func (m *Message) UnmarshalJSON(data []byte) error {
	parsed, err := Parse(data)
	if err != nil {
		return err
	}
	*m = *parsed
	return nil
}

// AssetID returns the asset that the payload names, or "" if it names none.
func (m *Message) AssetID() string {
	switch p := m.Payload.(type) {
	case *StateSync:
		return p.Asset.AssetID
	case *RegulatoryAction:
		return p.Payload.TargetAssetID
	case *LockManagement:
		return p.TargetAssetID
	case *Query:
		return p.TargetIdentifier
	default:
		return ""
	}
}

// Scope returns the cross-chain scope, or nil if the message has none.
func (m *Message) Scope() *CrossChainScope {
	if action, ok := m.Payload.(*RegulatoryAction); ok {
		return &action.CrossChainScope
	}
	return m.CrossChainScope
}

// AppendSlip adds a routing decision after those already made. It leaves the
// signature valid, and never writes into a slip that a copy of m shares.
func (m *Message) AppendSlip(entry SlipEntry) {
	m.Header.Routing.RoutingSlip = append(slices.Clip(m.Header.Routing.RoutingSlip), entry)
}

func (m *Message) check(string) error {
	if action, ok := m.Payload.(*RegulatoryAction); ok && m.CrossChainScope != nil &&
		!Equal(m.CrossChainScope, action.CrossChainScope) {
		return malformed("crossChainScope", "must match payload.crossChainScope")
	}
	if lock, ok := m.Payload.(*LockManagement); ok && lock.ConflictPolicy == ConflictPreempt &&
		m.Header.Routing.Priority != PriorityCritical {
		return ErrCriticalNotAuthorized.Errorf("payload.conflictPolicy",
			"PREEMPT needs header.routing.priority CRITICAL, got %s", m.Header.Routing.Priority)
	}
	return nil
}

func (h *Header) check(path string) error {
	if h.SignatureType == SignatureSingle {
		return nil
	}
	invalid := ErrInvalidThresholdSignature
	switch {
	case len(h.SignerSet) == 0:
		return invalid.Errorf(path+".signerSet", "is required when signatureType is THRESHOLD")
	case h.Threshold == nil:
		return invalid.Errorf(path+".threshold", "is required when signatureType is THRESHOLD")
	case *h.Threshold < 1:
		return invalid.Errorf(path+".threshold", "must be at least 1, got %d", *h.Threshold)
	case int64(len(h.SignerSet)) < *h.Threshold:
		return invalid.Errorf(path+".signerSet", "has %d signers, fewer than header.threshold (%d)", len(h.SignerSet), *h.Threshold)
	}
	for i, signer := range h.SignerSet {
		if problem := checkID(signer); problem != "" {
			return invalid.Errorf(index(path+".signerSet", i), "%s", problem)
		}
	}
	if i := firstRepeat(h.SignerSet); i >= 0 {
		return invalid.Errorf(index(path+".signerSet", i), "%s is listed twice", quote(h.SignerSet[i]))
	}
	return nil
}

func (s *CrossChainScope) check(path string) error {
	if len(s.TargetChains) == 0 {
		return malformed(path+".targetChains", "must name at least one chain")
	}
	return checkDistinct(path+".targetChains", s.TargetChains)
}

var _ json.Unmarshaler = (*Message)(nil)
