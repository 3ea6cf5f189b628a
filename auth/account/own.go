package account

import (
	"context"
	"net/netip"

	"github.com/credence/credence/auth"
	"github.com/credence/credence/auth/internal/email"
	"github.com/credence/credence/auth/internal/jsonobj"
	"github.com/credence/credence/auth/internal/jsonrec"
	"github.com/credence/credence/store"
)

// ownChange is what an account may change of itself.
type ownChange struct {
	Email           *string `json:"email"`
	Password        *string `json:"password"`
	CurrentPassword string  `json:"current_password"`
}

// ChangeOwn sets the e-mail address or the password of the login's own account,
// as the JSON document says. A new password needs the current one: otherwise
// whoever may make this change could give itself all the account's rights.
func (s *Service) ChangeOwn(ctx context.Context, login *Login, document []byte, from netip.Addr) error {
	var change ownChange
	if err := jsonobj.Decode(document, &change); err != nil {
		return err
	}
	if change.Email == nil && change.Password == nil {
		return auth.Invalid.Errorf(`the body needs the member "email" or "password"`)
	}
	if change.Email != nil {
		if err := email.Check("email", *change.Email); err != nil {
			return err
		}
	}
	name := login.Caller.Name
	hash, err := s.hashOwnPassword(ctx, name, change, from)
	if err != nil {
		return err
	}
	return s.store.Update(ctx, partition, func(tx *store.Tx) error {
		old, err := jsonrec.Decode[record](tx.Get(key(name)))
		if err != nil {
			return err
		}
		if old == nil || old.ID != login.ID || old.Generation != login.Generation {
			return auth.Unauthenticated.Errorf("the account has changed; sign in again")
		}
		next, detail := *old, "own"
		if change.Email != nil {
			next.Email, detail = *change.Email, detail+" new-email"
		}
		if hash != "" {
			next.PasswordHash, detail = hash, detail+" new-password"
			next.Generation++
		}
		tx.Log(name, store.Change{Action: "account.update", Subject: name, Detail: detail})
		return replace(tx, name, old, &next)
	})
}

// hashOwnPassword returns the hash of the change's new password, or "" if it has none.
func (s *Service) hashOwnPassword(ctx context.Context, name string, change ownChange, from netip.Addr) (string, error) {
	if change.Password == nil {
		return "", nil
	}
	if change.CurrentPassword == "" {
		return "", auth.Invalid.Errorf(`a new password needs the member "current_password"`)
	}
	if _, err := s.SignIn(ctx, name, change.CurrentPassword, from); auth.Unauthenticated.Is(err) {
		return "", auth.Forbidden.Errorf(`member "current_password" is wrong`)
	} else if err != nil {
		return "", err
	}
	return s.hashPassword(ctx, *change.Password)
}
