package identity

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// MaxActions bounds the work of one update. The SDK sends two actions to
// register, and one for each installation that it revokes.
const MaxActions = 256

// Verb is what an action does.
type Verb int

// The four actions of XIP-46.
const (
	Create Verb = iota + 1
	Add
	Revoke
	ChangeRecovery
)

// Action is one change to an inbox.
type Action struct {
	Verb Verb
	// Subject is the creator, the member added or revoked, or the new recovery identifier.
	Subject Identifier

	nonce uint64
	// authority is the signature that permits the action, and consent that of an added member.
	authority, consent *associations.Signature
}

// Update is a well-formed identity update whose signatures are unchecked.
type Update struct {
	InboxID string
	Time    time.Time
	Actions []Action
}

// Decode reads an encoded IdentityUpdate and checks its form.
func Decode(encoded []byte) (*Update, error) {
	var message associations.IdentityUpdate
	// An empty action has two bytes, and decoding takes far longer than their gas pays for.
	if n := countFields(encoded); n > MaxActions+otherFields {
		return nil, fmt.Errorf("%w: it has %d actions, and must have 1 to %d", ErrMalformed, n-otherFields, MaxActions)
	}
	if err := decodeStrictly(encoded, &message); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return Parse(&message)
}

// otherFields is how many fields an update has beside its actions.
const otherFields = 2

func countFields(encoded []byte) (count int) {
	for ; len(encoded) > 0; count++ {
		_, _, size := protowire.ConsumeField(encoded)
		if size < 0 {
			break
		}
		encoded = encoded[size:]
	}
	return count
}

// CountActions returns how many actions of an encoded update add a member, and how many
// do not. It checks nothing, and counts none in an update that Decode refuses at sight.
func CountActions(encoded []byte) (adds, others int) {
	var message associations.IdentityUpdate
	if countFields(encoded) > MaxActions+otherFields || proto.Unmarshal(encoded, &message) != nil {
		return 0, 0
	}
	for _, action := range message.Actions {
		if action.GetAdd() != nil {
			adds++
		}
	}
	return adds, len(message.Actions) - adds
}

// Parse checks the form of a decoded update. Where the update's bytes will
// reach clients as they are, use Decode.
func Parse(message *associations.IdentityUpdate) (*Update, error) {
	update, err := parse(message)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return update, nil
}

func parse(message *associations.IdentityUpdate) (*Update, error) {
	if n := len(message.GetActions()); n == 0 || n > MaxActions {
		return nil, fmt.Errorf("it has %d actions, and must have 1 to %d", n, MaxActions)
	}
	if err := ValidateInboxID(message.InboxId); err != nil {
		return nil, err
	}
	if message.ClientTimestampNs > math.MaxInt64 {
		return nil, errors.New("its timestamp is after the year 2262")
	}
	update := &Update{InboxID: message.InboxId, Time: time.Unix(0, int64(message.ClientTimestampNs)).UTC()}
	for i, encoded := range message.Actions {
		action := parseAction(encoded)
		if action.Verb == 0 {
			return nil, fmt.Errorf("action %d is empty", i)
		}
		if err := action.Subject.validate(); err != nil {
			return nil, fmt.Errorf("action %d: %w", i, err)
		}
		update.Actions = append(update.Actions, action)
	}
	return update, nil
}

func parseAction(action *associations.IdentityAction) Action {
	if a := action.GetCreateInbox(); a != nil {
		subject := textIdentifier(a.InitialIdentifier, a.InitialIdentifierKind)
		return Action{Verb: Create, Subject: subject, nonce: a.Nonce, authority: a.InitialIdentifierSignature}
	}
	if a := action.GetAdd(); a != nil {
		subject := memberIdentifier(a.NewMemberIdentifier)
		return Action{Verb: Add, Subject: subject, authority: a.ExistingMemberSignature, consent: a.NewMemberSignature}
	}
	if a := action.GetRevoke(); a != nil {
		return Action{Verb: Revoke, Subject: memberIdentifier(a.MemberToRevoke), authority: a.RecoveryIdentifierSignature}
	}
	if a := action.GetChangeRecoveryAddress(); a != nil {
		subject := textIdentifier(a.NewRecoveryIdentifier, a.NewRecoveryIdentifierKind)
		return Action{Verb: ChangeRecovery, Subject: subject, authority: a.ExistingRecoveryIdentifierSignature}
	}
	return Action{}
}

// Text returns what every signature of the update signs.
func (u *Update) Text() string {
	var text strings.Builder
	fmt.Fprintf(&text, "XMTP : Authenticate to inbox\n\nInbox ID: %s\nCurrent time: %s\n\n", u.InboxID, u.Time.UTC().Format(time.RFC3339))
	for _, action := range u.Actions {
		phrase, label := action.wording()
		fmt.Fprintf(&text, "- %s\n  (%s: %s)\n", phrase, label, action.Subject)
	}
	text.WriteString("\nFor more info: https://xmtp.org/signatures")
	return text.String()
}

var memberWording = map[Kind]struct{ add, revoke, label string }{
	Installation: {"Grant messaging access to app", "Revoke messaging access from app", "ID"},
	Ethereum:     {"Link address to inbox", "Unlink address from inbox", "Address"},
	Passkey:      {"Link passkey to inbox", "Unlink passkey from inbox", "Passkey"},
}

func (a Action) wording() (phrase, label string) {
	member := memberWording[a.Subject.Kind]
	switch a.Verb {
	case Create:
		return "Create inbox", "Owner"
	case Add:
		return member.add, member.label
	case Revoke:
		return member.revoke, member.label
	default:
		return "Change inbox recovery address", "Address"
	}
}

// decodeStrictly refuses bytes on which protobuf decoders may disagree. Go
// sets a field of the wrong wire type aside as unknown, and forgets one that a
// later field overwrites; the SDK's decoder can fail on either.
func decodeStrictly(encoded []byte, message proto.Message) error {
	if err := proto.Unmarshal(encoded, message); err != nil {
		// The library varies its wording on purpose, so it is not passed on.
		return errors.New("it is not valid protobuf")
	}
	if hasUnknownFields(message.ProtoReflect()) {
		return errors.New("it has unknown fields")
	}
	if proto.Size(message) != len(encoded) {
		return errors.New("it has repeated or padded fields")
	}
	return nil
}

func hasUnknownFields(message protoreflect.Message) bool {
	found := len(message.GetUnknown()) > 0
	message.Range(func(field protoreflect.FieldDescriptor, value protoreflect.Value) bool {
		switch {
		case field.Message() == nil:
		case field.IsList():
			for i := range value.List().Len() {
				found = found || hasUnknownFields(value.List().Get(i).Message())
			}
		default:
			found = found || hasUnknownFields(value.Message())
		}
		return !found
	})
	return found
}
