package identitytest

import (
	"encoding/hex"
	"time"

	"github.com/missive-zone/missive/pkg/identity"
	"github.com/missive-zone/missive/pkg/xmtppb/associations"
)

// Action is a change that is yet to be signed.
type Action struct {
	verb    identity.Verb
	subject identity.Identifier
	sign    func(text string) *associations.IdentityAction
}

// Inbox signs the updates of one inbox, each dated a second after the last.
type Inbox struct {
	ID   string
	Time time.Time
}

// NewInbox returns the inbox that owner creates with a nonce.
func NewInbox(owner Signer, nonce uint64) *Inbox {
	return &Inbox{ID: owner.InboxID(nonce), Time: time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)}
}

// Register returns the inbox of Wallet(name) and its first update, which adds
// Installation(name), as the SDK would.
func Register(name string) (*Inbox, *associations.IdentityUpdate) {
	wallet := Wallet(name)
	inbox := NewInbox(wallet, 1)
	return inbox, inbox.Update(Create(wallet, 1), Add(wallet, Installation(name)))
}

// Update signs the actions, whether or not they are allowed.
func (in *Inbox) Update(actions ...Action) *associations.IdentityUpdate {
	in.Time = in.Time.Add(time.Second)
	unsigned := identity.Update{InboxID: in.ID, Time: in.Time}
	for _, action := range actions {
		unsigned.Actions = append(unsigned.Actions, identity.Action{Verb: action.verb, Subject: action.subject})
	}
	text := unsigned.Text()
	update := &associations.IdentityUpdate{InboxId: in.ID, ClientTimestampNs: uint64(in.Time.UnixNano())}
	for _, action := range actions {
		update.Actions = append(update.Actions, action.sign(text))
	}
	return update
}

// Create opens an inbox.
func Create(owner Signer, nonce uint64) Action {
	return Action{identity.Create, owner.Identifier, func(text string) *associations.IdentityAction {
		return &associations.IdentityAction{Kind: &associations.IdentityAction_CreateInbox{CreateInbox: &associations.CreateInbox{
			InitialIdentifier: owner.Value, InitialIdentifierKind: kindOf(owner), Nonce: nonce, InitialIdentifierSignature: owner.Sign(text),
		}}}
	}}
}

// Add has by admit a member.
func Add(by, member Signer) Action {
	return Action{identity.Add, member.Identifier, func(text string) *associations.IdentityAction {
		return &associations.IdentityAction{Kind: &associations.IdentityAction_Add{Add: &associations.AddAssociation{
			NewMemberIdentifier: memberOf(member), ExistingMemberSignature: by.Sign(text), NewMemberSignature: member.Sign(text),
		}}}
	}}
}

// Revoke has by remove a member.
func Revoke(by, member Signer) Action {
	return Action{identity.Revoke, member.Identifier, func(text string) *associations.IdentityAction {
		return &associations.IdentityAction{Kind: &associations.IdentityAction_Revoke{Revoke: &associations.RevokeAssociation{
			MemberToRevoke: memberOf(member), RecoveryIdentifierSignature: by.Sign(text),
		}}}
	}}
}

// ChangeRecovery has by name the next recovery identifier.
func ChangeRecovery(by, next Signer) Action {
	return Action{identity.ChangeRecovery, next.Identifier, func(text string) *associations.IdentityAction {
		return &associations.IdentityAction{Kind: &associations.IdentityAction_ChangeRecoveryAddress{ChangeRecoveryAddress: &associations.ChangeRecoveryAddress{
			NewRecoveryIdentifier: next.Value, NewRecoveryIdentifierKind: kindOf(next), ExistingRecoveryIdentifierSignature: by.Sign(text),
		}}}
	}}
}

func kindOf(s Signer) associations.IdentifierKind {
	if s.Kind == identity.Passkey {
		return associations.IdentifierKind_IDENTIFIER_KIND_PASSKEY
	}
	return associations.IdentifierKind_IDENTIFIER_KIND_ETHEREUM
}

func memberOf(s Signer) *associations.MemberIdentifier {
	if s.Kind == identity.Ethereum {
		return &associations.MemberIdentifier{Kind: &associations.MemberIdentifier_EthereumAddress{EthereumAddress: s.Value}}
	}
	key := must(hex.DecodeString(s.Value))
	if s.Kind == identity.Passkey {
		return &associations.MemberIdentifier{Kind: &associations.MemberIdentifier_Passkey{Passkey: &associations.Passkey{Key: key}}}
	}
	return &associations.MemberIdentifier{Kind: &associations.MemberIdentifier_InstallationPublicKey{InstallationPublicKey: key}}
}
