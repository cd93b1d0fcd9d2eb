//! Speaks to the console as its script does, without a browser.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;

use super::actors::sign;

#[derive(Debug)]
pub struct Page {
    pub status: u16,
    pub head: String,
    pub body: String,
}

impl Page {
    pub fn header(&self, name: &str) -> &str {
        self.head.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(": ")).unwrap_or_default()
    }

    /// The value of a hidden field.
    pub fn field(&self, name: &str) -> &str {
        let (_, rest) =
            self.body.split_once(&format!(r#"name="{name}" value=""#)).unwrap_or_else(|| panic!("{self:?}"));
        rest.split('"').next().unwrap()
    }
}

#[derive(Clone)]
pub struct Client {
    pub address: String,
    pub host: String,
    pub origin: String,
    pub cookie: String,
    pub more_headers: String,
}

impl Client {
    pub fn new(address: &str) -> Self {
        let origin = format!("http://{address}");
        let (cookie, more_headers) = Default::default();
        Self { address: address.into(), host: address.into(), origin, cookie, more_headers }
    }

    fn send(&self, method: &str, path: &str, body: &str) -> Page {
        let Self { address, host, origin, cookie, more_headers } = self;
        let mut stream = TcpStream::connect(address).unwrap();
        let mut response = Vec::new();
        let headers =
            format!("host: {host}\r\norigin: {origin}\r\ncookie: {cookie}\r\ncontent-length: {}\r\n", body.len());
        let folder = if path.starts_with('/') { "" } else { "/console/" };
        let request =
            format!("{method} {folder}{path} HTTP/1.1\r\nconnection: close\r\n{headers}{more_headers}\r\n{body}");
        // A server that refuses a body may hang up before it has all been sent.
        drop((stream.write_all(request.as_bytes()), stream.read_to_end(&mut response)));
        let (head, body) = str::from_utf8(&response).unwrap().split_once("\r\n\r\n").unwrap();
        Page { status: head[9..12].parse().unwrap(), head: head.into(), body: body.into() }
    }

    pub fn get(&self, path: &str) -> Page {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, fields: &[(&str, &str)]) -> Page {
        self.send("POST", path, &form_urlencoded::Serializer::new(String::new()).extend_pairs(fields).finish())
    }

    /// The event that the page holds, signed by `name`.
    pub fn signed(name: &str, page: &Page) -> Value {
        let event: Value = serde_json::from_str(&page.body).unwrap_or_else(|_| panic!("{page:?}"));
        let [kind, created_at] = ["kind", "created_at"].map(|field| event[field].as_u64().unwrap());
        sign(name, kind, created_at, event["tags"].clone(), event["content"].as_str().unwrap())
    }

    pub fn answer_challenge(&self, name: &str) -> String {
        Self::signed(name, &self.post("sign-in/challenge", &[])).to_string()
    }

    pub fn with_cookie_of(&self, page: &Page) -> Self {
        assert_eq!(page.status, 200, "{page:?}");
        Self { cookie: page.header("set-cookie").split(';').next().unwrap().into(), ..self.clone() }
    }

    pub fn signed_in(&self, name: &str) -> Self {
        self.with_cookie_of(&self.post("sign-in", &[("event", &self.answer_challenge(name))]))
    }

    /// Sends a form, and returns the path of the review that it leads to.
    pub fn propose(&self, path: &str, fields: &[(&str, &str)]) -> String {
        let page = self.post(path, fields);
        page.header("location").strip_prefix("/console/").unwrap_or_else(|| panic!("{page:?}")).into()
    }

    /// The id of the event that a review shows, and `name`'s signature of it.
    pub fn signature(&self, review: &str, name: &str) -> [String; 2] {
        let id = self.get(review).field("id").to_owned();
        let signed = Self::signed(name, &self.get(&format!("{review}/event?id={id}")));
        [id, signed["sig"].as_str().unwrap().into()]
    }

    /// Asks for the challenge of an action, and answers it as `name`.
    pub fn sign_action(&self, path: &str, fields: &[(&str, &str)], name: &str) -> String {
        let mut page = self.post(path, fields);
        page.body =
            serde_json::from_str::<Value>(&page.body).unwrap_or_else(|_| panic!("{page:?}"))["sign"].to_string();
        Self::signed(name, &page).to_string()
    }

    /// Does an action that takes a signature.
    pub fn act(&self, path: &str, fields: &[(&str, &str)], name: &str) -> Page {
        let signed = self.sign_action(path, fields, name);
        self.post(path, &[fields, &[("signed", &signed)]].concat())
    }

    pub fn publish(&self, review: &str, name: &str) -> Page {
        let [id, sig] = self.signature(review, name);
        self.post(review, &[("id", &id), ("sig", &sig)])
    }
}
